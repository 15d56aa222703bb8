"""From option quotes to forwards and implied volatilities."""

from nightdesk.estimators.quotes.black import black_greeks, black_price, implied_volatility

__all__ = ["black_greeks", "black_price", "implied_volatility"]
