# An upright rectangle in an image, in pixels from its top left corner.
float64 left
float64 top
float64 right
float64 bottom
