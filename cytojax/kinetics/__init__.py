"""What happens between two steps of mechanics: binding, walking, growth and nucleation."""
