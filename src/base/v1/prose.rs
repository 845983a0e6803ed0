//! The words that a deployment's digest covers: the name of its codes, and the basis of its
//! guarantee. Rewording any of them would change every commitment that a seed leads to.

/// The name of the shipped DE-PEG codes.
pub const DE_PEG_CODES: &str = "de-peg";
/// The name of the shipped PEG codes.
pub const PEG_CODES: &str = "peg";
/// The name of a user's own codes.
pub const CUSTOM_CODES: &str = "custom";

/// The name of `lean`'s codes, from each layer's column weight, top layer first.
pub fn random_codes(weights: &[usize]) -> String {
    format!("random (column weights {})", joined(weights))
}

/// The basis of `aced`.
pub fn aced_basis(mu: usize) -> String {
    format!("Lemma 2 for single draws, mu = {mu}")
}

/// The basis of `k-dispersal`, unless it is optimistic.
pub fn k_dispersal_basis(mu: usize) -> String {
    format!("Lemma 2, mu = {mu}")
}

/// The basis of an optimistic `k-dispersal`, even one that is left with a single tier.
pub fn optimistic_k_dispersal_basis(mu: usize) -> String {
    format!("a union bound for each tier, mu = {mu}")
}

/// The basis of `k-secure`.
pub fn k_secure_basis(mu: usize) -> String {
    format!("Lemma 2 and the holder rule, mu = {mu}")
}

/// The basis of `exact`, from each tier's fewest honest voters, cheapest tier first.
pub fn exact_basis(honest_voters: &[usize], nodes: usize) -> String {
    let sizes = joined(honest_voters);
    if honest_voters.len() == 1 {
        format!("every set of {sizes} of the {nodes} nodes peels every layer")
    } else {
        format!("tier by tier, every set of {sizes} of the {nodes} nodes peels every layer")
    }
}

/// The basis of `lean`.
pub const LEAN_BASIS: &str = "a union bound over stopping sets";

/// What stands in place of any scheme's basis when k was set by hand.
pub fn unsafe_k_basis(k: usize) -> String {
    format!("k = {k} was set by --unsafe-k")
}

fn joined(numbers: &[usize]) -> String {
    let numbers: Vec<String> = numbers.iter().map(usize::to_string).collect();
    numbers.join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_names_of_codes_are_pinned() {
        assert_eq!(DE_PEG_CODES, "de-peg");
        assert_eq!(PEG_CODES, "peg");
        assert_eq!(CUSTOM_CODES, "custom");
        assert_eq!(random_codes(&[7, 5, 6]), "random (column weights 7, 5, 6)");
    }

    #[test]
    fn the_bases_of_guarantees_are_pinned() {
        assert_eq!(aced_basis(17), "Lemma 2 for single draws, mu = 17");
        assert_eq!(k_dispersal_basis(17), "Lemma 2, mu = 17");
        assert_eq!(
            optimistic_k_dispersal_basis(17),
            "a union bound for each tier, mu = 17"
        );
        assert_eq!(k_secure_basis(20), "Lemma 2 and the holder rule, mu = 20");
        assert_eq!(
            exact_basis(&[6], 16),
            "every set of 6 of the 16 nodes peels every layer"
        );
        assert_eq!(
            exact_basis(&[11, 7, 6], 16),
            "tier by tier, every set of 11, 7, 6 of the 16 nodes peels every layer"
        );
        assert_eq!(LEAN_BASIS, "a union bound over stopping sets");
        assert_eq!(unsafe_k_basis(30), "k = 30 was set by --unsafe-k");
    }
}
