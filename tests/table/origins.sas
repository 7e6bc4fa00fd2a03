sv=2024-11-04&sig=not-a-real-signature%2B%3D
