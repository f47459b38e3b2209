"""From checked keys and the inputs that were read to sites, devices and controllers."""
