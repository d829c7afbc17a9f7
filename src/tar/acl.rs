//! POSIX ACLs, between tar's text and the attribute that Linux keeps them in.
//!
//! The attribute is a version, then rules of a tag, permissions and an id, all little-endian.

use std::collections::HashMap;

use super::pax::decimal;
use crate::base::fields::Fields;
use crate::os;

const VERSION: u32 = 2;
const NO_ID: u32 = u32::MAX;

const OWNER: u16 = 0x01;
const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;
const MASK: u16 = 0x10;
const OTHER: u16 = 0x20;

const PERMISSIONS: [(char, u16); 3] = [('r', 4), ('w', 2), ('x', 1)];

/// Fields are in the order that Linux wants rules sorted by.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rule {
    tag: u16,
    id: u32,
    permissions: u16,
}

pub(super) struct Acl {
    rules: Vec<Rule>,
    /// A rule was dropped, as this system does not know this user or group.
    pub(super) unknown_name: Option<Vec<u8>>,
}

/// This system's ids for the names in ACLs. GNU tar stores no number beside a name.
#[derive(Default)]
pub(super) struct Ids(HashMap<(u16, Vec<u8>), Option<u32>>);

impl Ids {
    const MOST_KEPT: usize = 4096;
    const LONGEST_NAME: usize = 256;

    fn find(&mut self, tag: u16, name: &[u8]) -> Option<u32> {
        if name.len() > Self::LONGEST_NAME || decimal(name).is_some() {
            return None;
        }
        if self.0.len() == Self::MOST_KEPT {
            self.0.clear();
        }
        *self.0.entry((tag, name.to_vec())).or_insert_with(|| match tag {
            USER => os::user_id(name),
            _ => os::group_id(name),
        })
    }
}

impl Acl {
    /// As many as fit the largest attribute of Linux.
    const MOST_RULES: usize = 8191;

    /// Reads rules of the form `user:NAME:rw-[:ID]`, parted by commas or line ends.
    pub(super) fn from_text(text: &[u8], ids: &mut Ids) -> Option<Self> {
        let mut acl = Self { rules: Vec::new(), unknown_name: None };
        let lines = text.split(|&byte| byte == b'\n');
        let uncommented = lines.filter_map(|line| line.split(|&byte| byte == b'#').next());
        let rules = uncommented.flat_map(|line| line.split(|&byte| byte == b','));
        let mut rules = rules.map(<[u8]>::trim_ascii).filter(|rule| !rule.is_empty());
        for rule in rules.by_ref().take(Self::MOST_RULES) {
            acl.add_rule(rule, ids)?;
        }
        acl.rules.sort_unstable();
        acl.rules.dedup_by_key(|rule| (rule.tag, rule.id));
        let is_whole =
            [OWNER, OWNING_GROUP, OTHER].iter().all(|&tag| acl.permissions(tag).is_some());
        (is_whole && rules.next().is_none()).then_some(acl)
    }

    fn add_rule(&mut self, rule: &[u8], ids: &mut Ids) -> Option<()> {
        let rule = rule.strip_prefix(b"default:").unwrap_or(rule);
        let fields: Vec<_> = rule.splitn(5, |&byte| byte == b':').collect();
        let (class, name, letters, id) = match fields[..] {
            [class, letters] => (class, &[][..], letters, None),
            [class, name, letters] => (class, name, letters, None),
            [class, name, letters, id] => (class, name, letters, Some(id)),
            _ => return None,
        };
        let tag = match (class, name.is_empty()) {
            (b"user" | b"u", true) => OWNER,
            (b"user" | b"u", false) => USER,
            (b"group" | b"g", true) => OWNING_GROUP,
            (b"group" | b"g", false) => GROUP,
            (b"mask" | b"m", true) => MASK,
            (b"other" | b"o", true) => OTHER,
            _ => return None,
        };
        let mut permissions = 0;
        for &letter in letters.iter().filter(|&&letter| letter != b'-') {
            permissions |= PERMISSIONS.iter().find(|it| it.0 == char::from(letter))?.1;
        }
        // As with owners, a name that is known here outranks the number beside it.
        let known = if name.is_empty() { Some(NO_ID) } else { ids.find(tag, name) };
        let id = match (known, decimal(id.unwrap_or(name))) {
            (None, Some(id)) => Some(id.try_into().ok()?),
            _ => known,
        };
        match id {
            Some(id) => self.rules.push(Rule { tag, id, permissions }),
            None => self.unknown_name = Some(name[..name.len().min(Ids::LONGEST_NAME)].to_vec()),
        }
        Some(())
    }

    pub(super) fn from_attribute(value: &[u8]) -> Option<Self> {
        let (mut fields, mut rules) = (Fields::new(value), Vec::new());
        fields.u32().ok().filter(|&version| version == VERSION)?;
        while !fields.rest().is_empty() {
            let (tag, permissions, id) =
                (fields.u16().ok()?, fields.u16().ok()?, fields.u32().ok()?);
            if !tag.is_power_of_two() || tag > OTHER {
                return None;
            }
            rules.push(Rule { tag, id, permissions });
        }
        Some(Self { rules, unknown_name: None })
    }

    /// With numbers and not names, as the archive has them.
    pub(super) fn to_text(&self) -> String {
        let spell = |rule: &Rule| {
            let class = match rule.tag {
                OWNER => "user:".into(),
                USER => format!("user:{}", rule.id),
                OWNING_GROUP => "group:".into(),
                GROUP => format!("group:{}", rule.id),
                MASK => "mask:".into(),
                _ => "other:".into(),
            };
            let letters = PERMISSIONS
                .map(|(letter, bit)| if rule.permissions & bit != 0 { letter } else { '-' });
            format!("{class}:{}", String::from_iter(letters))
        };
        self.rules.iter().map(spell).collect::<Vec<_>>().join(",")
    }

    pub(super) fn to_attribute(&self) -> Vec<u8> {
        let mut value = VERSION.to_le_bytes().to_vec();
        for rule in &self.rules {
            value.extend(rule.tag.to_le_bytes());
            value.extend(rule.permissions.to_le_bytes());
            value.extend(rule.id.to_le_bytes());
        }
        value
    }

    /// What a file with this ACL has as the group bits of its mode. An ACL without a mask says no
    /// more than a mode does.
    pub(super) fn mask(&self) -> Option<u16> {
        self.permissions(MASK)
    }

    fn permissions(&self, tag: u16) -> Option<u16> {
        self.rules.iter().find(|rule| rule.tag == tag).map(|rule| rule.permissions)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Option<Acl> {
        Acl::from_text(text.as_bytes(), &mut Ids::default())
    }

    #[test]
    fn both_dialects_give_the_same_sorted_rules() {
        for text in [
            "user::rw-\nuser:root:r--\nuser:70:rwx\t#effective:r-x\ngroup::r--\nmask::r-x\nother::---\n",
            "user::rw-,group::r--,other::---,user:stranger:rwx:70,user:root:r--:44,mask::r-x",
        ] {
            let acl = Acl::from_attribute(&parse(text).unwrap().to_attribute()).unwrap();
            let sorted = "user::rw-,user:0:r--,user:70:rwx,group::r--,mask::r-x,other::---";
            assert_eq!((acl.to_text(), acl.mask()), (sorted.into(), Some(5)));
        }
    }

    #[test]
    fn an_unknown_name_costs_only_its_rule() {
        let acl = parse("u::rw-,g::---,g:no such group:rw-,m::rw-,o::---").unwrap();
        assert_eq!(acl.to_text(), "user::rw-,group::---,mask::rw-,other::---");
        assert_eq!(acl.unknown_name.unwrap(), b"no such group");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "user::rw-", "u::rwq,g::r,o::r", "u::r,g::r,o::r,u:4294967296:r", "x"] {
            assert!(parse(text).is_none(), "{text}");
        }
        assert!(Acl::from_attribute(b"\x02\0\0\0\x01").is_none());
    }
}
