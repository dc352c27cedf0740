"""`bandwatch study`: the paper's experiments, and the flags that describe their scenarios."""

from bandwatch_cli.commands.study.experiments import command

__all__ = ["command"]
