"""The maths: arrays in, frozen result out."""
