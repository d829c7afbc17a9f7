//! The names of owners, each looked up once.

use std::collections::HashMap;
use std::sync::Arc;

use super::platform::users::{group_id, group_name, own_ids, user_id, user_name};
use crate::entry::Owner;

/// The user and the group of this process, with their names.
pub fn own_owner() -> Owner {
    Owner::clone(&OwnerNames::default().get(own_ids()))
}

/// Looks up the names of a user id and a group id, asking the system once for each pair.
#[derive(Default)]
pub(crate) struct OwnerNames(HashMap<(u32, u32), Arc<Owner>>);

impl OwnerNames {
    pub(crate) fn get(&mut self, (uid, gid): (u32, u32)) -> Arc<Owner> {
        let look_up = || {
            let (user, group) = (user_name(uid), group_name(gid));
            Arc::new(
                Owner::new(uid, gid)
                    .with_names(user.unwrap_or_default(), group.unwrap_or_default()),
            )
        };
        Arc::clone(self.0.entry((uid, gid)).or_insert_with(look_up))
    }
}

/// Looks up this system's ids for an owner's names. An unknown name keeps its stored id.
#[derive(Default)]
pub(crate) struct OwnerNumbers(HashMap<Owner, (u32, u32)>);

impl OwnerNumbers {
    pub(crate) fn get(&mut self, owner: &Owner) -> (u32, u32) {
        if let Some(&numbers) = self.0.get(owner) {
            return numbers;
        }
        let uid = owner.user().and_then(user_id).unwrap_or(owner.uid);
        let numbers = (uid, owner.group().and_then(group_id).unwrap_or(owner.gid));
        self.0.insert(owner.clone(), numbers);
        numbers
    }
}
