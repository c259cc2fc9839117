"""The applications, built on the public interface."""
