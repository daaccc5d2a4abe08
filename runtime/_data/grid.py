"""What the products that are computed in tiles have in common."""

from skydot.coding.internal import Area, Grid, KeptProduct, Mixture, PiecedProduct, TiledProduct
from skydot.runtime._core.product_data import ProductData
from skydot.runtime._core.reporting import ProductInfo
from skydot.runtime._core.strategy import Task
from skydot.runtime._schedules.schedule import ProductSize
from skydot.runtime._strategies.tiles.task import most_mixed_cells

GridTask = Task[Area | Mixture]


class GridData(ProductData[Area | Mixture]):
    """The last four attributes are as in `TileSetup`.

    Attributes:
        kind: Products of one kind take about the same time for the same count of operations, so
            they share their estimates of the servers.
        master_rate_share: The master's rate for this kind, as a share of its rate for dense tiles.
    """

    product: TiledProduct | PiecedProduct | KeptProduct
    kind: object
    master_rate_share = 1.0
    number_bytes: int
    input_bytes: tuple[int, int] | None = None
    most_amplification = 0.0
    most_tile_cells = 1 << 30

    def size(self, local: bool | None, may_wave: bool) -> ProductSize:
        number_bytes = *(self.input_bytes or (self.number_bytes,) * 2), self.number_bytes
        mixed_cells = most_mixed_cells(self.most_amplification)
        return ProductSize(
            self.product.grid, number_bytes, mixed_cells, local, may_wave, self.most_tile_cells
        )

    def cut(self, grid: Grid) -> None:
        """Use the grid of the chosen schedule. Only a dense product's can differ from its own."""
        assert grid == self.product.grid

    def _info(self, checked: bool) -> ProductInfo:
        product = self.product
        return ProductInfo(
            self.sizes.code,
            product.operands.shape,
            str(product.operands.product_dtype),
            product.tolerance,
            product.error_estimate,
            product.smallest_error_detected if checked else None,
        )


def tile_of(task: GridTask) -> Area:
    """For a task that is known not to be a mixture."""
    assert isinstance(task.work, Area)
    return task.work
