//! The mode that stands in for an ACL where that cannot be set.

const USER: u16 = 0x02;
const OWNING_GROUP: u16 = 0x04;
const GROUP: u16 = 0x08;

/// Returns `mode` without any right that the access ACL `value` denies to someone. With an ACL, a
/// mode's group bits are only a limit on the rules. Without it they would be the group's rights,
/// and a user whom a rule shuts out would count among the group or the others.
pub(super) fn mode_without(value: &[u8], mode: u16) -> u16 {
    let Some((rules, [])) = value.strip_prefix(&[2, 0, 0, 0]).map(<[u8]>::as_chunks::<8>) else {
        return mode & !0o077;
    };
    let mask = mode >> 3 & 7;
    let (mut group, mut others) = (mask, mode & 7);
    for rule in rules {
        let rights = u16::from_le_bytes([rule[2], rule[3]]) & mask;
        match u16::from_le_bytes([rule[0], rule[1]]) {
            USER => (group, others) = (group & rights, others & rights),
            OWNING_GROUP => group &= rights,
            GROUP => others &= rights,
            _ => {}
        }
    }
    mode & !0o077 | group << 3 | others
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nobody_gains_by_the_loss_of_an_acl() {
        let narrowed = |rules: &[(u16, u32)], mode| {
            let words = rules.iter().flat_map(|&(tag, rights)| [u32::from(tag) | rights << 16, 9]);
            let value: Vec<u8> = [2].into_iter().chain(words).flat_map(u32::to_le_bytes).collect();
            mode_without(&value, mode)
        };
        assert_eq!(narrowed(&[(USER, 6), (OWNING_GROUP, 0)], 0o660), 0o600);
        assert_eq!(narrowed(&[(USER, 7), (OWNING_GROUP, 5)], 0o2775), 0o2755);
        assert_eq!(narrowed(&[(USER, 0), (OWNING_GROUP, 4)], 0o644), 0o600);
        assert_eq!(narrowed(&[(OWNING_GROUP, 4), (GROUP, 0)], 0o644), 0o640);
        assert_eq!(mode_without(b"junk", 0o666), 0o600);
    }
}
