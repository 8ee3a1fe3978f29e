"""`fmc sample` for a noisy system: survivors are cloned, and the noise parts their copies."""
