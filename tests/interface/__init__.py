"""The public interface: how it is surveyed, its record, and files that earlier versions wrote."""
