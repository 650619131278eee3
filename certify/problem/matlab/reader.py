"""The former name of `read_here`."""

from certify.problem.matlab.process import read_here

read_variables = read_here
