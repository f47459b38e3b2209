"""The bundled study of a street whose homes take up cars and heat pumps."""
