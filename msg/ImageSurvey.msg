# What an image looks like, so that its camera can be judged without it.
# Each array holds a value for every block of an even grid, row by row. Empty without an image.
uint8 rows
uint8 columns
float32[] brightness  # the mean grey level, from 0 to 255
float32[] contrast    # of the strongest edge, in grey levels
float32[] sharpness   # the share of the strongest edge that one pixel crosses; NaN without one
float32[] grain       # the mean difference of neighbouring pixels, in grey levels
float32[] disorder    # the share of rows that do not continue the row above
float64 cell_size     # of the squares of one colour that make up the image, in image widths; or 0
