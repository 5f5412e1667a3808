class Errors:
    required: float
    desired: float
    in_small_units: float
    condition: float
    named: dict[str, float]
    objective: float | None
    rank: tuple[float, float]
    def __init__(
        self,
        named: dict[str, float],
        desired: float = 0,
        objective: float | None = None,
        condition: float = 0,
        in_small_units: float = 0,
    ) -> None: ...
    def joined(self, other: Errors) -> Errors: ...
