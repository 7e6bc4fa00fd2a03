//! A setting at its default is left out of the bundle, so that an edge that does not know it can still read the rest.

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}
