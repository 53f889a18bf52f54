"""Tables in other array libraries, by operations that those can compile and differentiate."""
