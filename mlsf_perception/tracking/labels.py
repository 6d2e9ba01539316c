"""Classes as numbers, for kernels. Zero is no class."""

from mlsf_perception.tracking.dynamics import KNOWN


class Labels(dict[str, int]):
    """A class whose dynamics are not known is numbered when it is first met."""

    def __init__(self) -> None:
        super().__init__({name: number for number, name in enumerate(KNOWN)})
        self.names = list(KNOWN)

    def __missing__(self, name: str) -> int:
        self[name] = len(self.names)
        self.names.append(name)
        return self[name]
