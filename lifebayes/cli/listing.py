def listing() -> None:
    pass
