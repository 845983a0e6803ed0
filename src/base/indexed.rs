//! Lists with one item for each node, tier or layer, which only that kind of number can index.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

use super::index::{Layer, NodeId, Position, Tier};

/// One `T` for each node.
pub type ByNode<T> = Indexed<NodeId, T>;
/// One `T` for each tier, cheapest first.
pub type ByTier<T> = Indexed<Tier, T>;
/// One `T` for each layer, top first.
pub type ByLayer<T> = Indexed<Layer, T>;

/// A list of `T` that is indexed by `K`. Indexing past its end panics, as a slice's does.
#[derive(Clone, PartialEq, Eq)]
pub struct Indexed<K, T> {
    items: Vec<T>,
    key: PhantomData<K>,
}

impl<K: Position, T> Indexed<K, T> {
    /// `count` copies of `item`.
    pub fn filled(count: usize, item: T) -> Self
    where
        T: Clone,
    {
        vec![item; count].into()
    }

    /// The item of `key`, or `None` past the end.
    pub fn get(&self, key: K) -> Option<&T> {
        self.items.get(key.position())
    }

    /// How many items there are.
    pub fn count(&self) -> usize {
        self.items.len()
    }

    /// The key of the last item.
    ///
    /// # Panics
    /// If the list is empty.
    pub fn last_key(&self) -> K {
        K::at(self.count().checked_sub(1).expect("the list is not empty"))
    }

    /// Every key, ascending.
    pub fn keys(
        &self,
    ) -> impl DoubleEndedIterator<Item = K> + ExactSizeIterator + Clone + use<K, T> {
        (0..self.count()).map(K::at)
    }

    /// Every key with its item, ascending.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (K, &T)> + ExactSizeIterator + Clone {
        self.keys().zip(&self.items)
    }

    /// The keys whose item is `wanted`, ascending.
    pub fn keys_where(&self, wanted: impl Fn(&T) -> bool) -> Vec<K> {
        let found = self.iter().filter(|(_, item)| wanted(item));
        found.map(|(key, _)| key).collect()
    }

    /// The items, in order.
    pub fn values(&self) -> std::slice::Iter<'_, T> {
        self.items.iter()
    }

    /// The items, in order, to be changed.
    pub fn values_mut(&mut self) -> std::slice::IterMut<'_, T> {
        self.items.iter_mut()
    }

    /// The items without their keys.
    pub fn as_slice(&self) -> &[T] {
        &self.items
    }

    /// Gives up the items, in order.
    pub fn into_vec(self) -> Vec<T> {
        self.items
    }
}

impl<K, T> From<Vec<T>> for Indexed<K, T> {
    fn from(items: Vec<T>) -> Self {
        Self {
            items,
            key: PhantomData,
        }
    }
}

impl<K, T> Default for Indexed<K, T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<K, T> FromIterator<T> for Indexed<K, T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Vec::from_iter(items).into()
    }
}

impl<K: Position, T> Index<K> for Indexed<K, T> {
    type Output = T;

    fn index(&self, key: K) -> &T {
        &self.items[key.position()]
    }
}

impl<K: Position, T> IndexMut<K> for Indexed<K, T> {
    fn index_mut(&mut self, key: K) -> &mut T {
        &mut self.items[key.position()]
    }
}

impl<K, T: fmt::Debug> fmt::Debug for Indexed<K, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.items.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn layers_count_from_one_and_nodes_from_zero() {
        let layers: ByLayer<char> = "abc".chars().collect();
        assert_eq!(layers[Layer::TOP], 'a');
        assert_eq!(layers.last_key(), Layer::new(3));
        assert_eq!(layers.get(Layer::new(0)), None);
        assert_eq!(layers.get(Layer::new(4)), None);

        let nodes: ByNode<char> = "abc".chars().collect();
        assert_eq!(nodes[NodeId::new(0)], 'a');
        assert_eq!(nodes.keys_where(|&item| item == 'c'), [NodeId::new(2)]);
    }
}
