"""What the policies are compared with."""
