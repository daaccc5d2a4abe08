"""What the products that are computed in tiles have in common."""

from skydot.coding.internal import Area, KeptProduct, Mixture, PiecedProduct, TiledProduct
from skydot.runtime._core.product_data import ProductData
from skydot.runtime._core.reporting import ProductInfo
from skydot.runtime._core.strategy import Task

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
