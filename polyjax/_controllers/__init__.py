"""The reference controllers, their QP layer and their partitions."""
