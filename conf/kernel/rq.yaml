# Rational quadratic
name: rq
