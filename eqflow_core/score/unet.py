"""The paper's score network for images (Listing 1)."""

from torch import Tensor, nn

from eqflow_core.score.layers import require_sides


class PeriodicUNet(nn.Module):
    """diffusers' U-Net with three levels, every convolution wrapped round a torus."""

    multiple = 4

    def __init__(self, channels: int) -> None:
        from diffusers import UNet2DModel  # slow to import

        super().__init__()
        self.arguments = (channels,)
        self.unet = UNet2DModel(
            in_channels=channels,
            out_channels=channels,
            block_out_channels=(16, 32, 64),
            down_block_types=("DownBlock2D",) * 3,
            up_block_types=("UpBlock2D",) * 3,
            norm_num_groups=8,
        )
        for layer in self.unet.modules():
            if isinstance(layer, nn.Conv2d) and layer.padding != (0, 0):
                layer.padding_mode = "circular"

    def forward(self, x: Tensor, level: Tensor) -> Tensor:
        require_sides(x, self.multiple, *self.arguments)
        return self.unet(x, level).sample
