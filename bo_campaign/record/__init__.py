"""Trials, what people say of them, and every rule of recording. Nothing here reads or writes."""
