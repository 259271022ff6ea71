"""The paper's scheme, on its point cloud."""

from hessframe.schemes.reference.scheme import ReferenceScheme

__all__ = ["ReferenceScheme"]
