from cvxpy_nonsym.cones._triples import Triples as Triples
