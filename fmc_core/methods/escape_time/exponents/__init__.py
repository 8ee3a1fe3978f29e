"""The Lyapunov exponents by direct sampling."""
