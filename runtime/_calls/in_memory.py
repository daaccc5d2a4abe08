"""A product whose operands are in memory: one job, or one for each large matrix of a stack."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from skydot._formats.arrays.stored import Stored
from skydot.coding.internal import Operands, check_operands
from skydot.runtime._core.control import JobControl
from skydot.runtime._job import Job, Result, Settings

from .joining import ReportJoiner

LEAST_JOB = 3e8  # Multiply-adds. A stack's smaller matrices go to the servers whole.


def multiply_in_memory(master: Settings, operands: Operands, control: JobControl) -> Result:
    a, b = (each.load() if isinstance(each, Stored) else each for each in (operands.a, operands.b))
    (rows, inner, columns), stack, shape = operands.shape, operands.stack, operands.product_shape
    count = math.prod(stack)

    def one_job(left: Any, right: Any, own_shape: tuple[int, ...]) -> Result:
        return Job(master, control).run(Operands(left, right, own_shape, operands.product_dtype))

    if not stack:
        return one_job(a, b, shape)
    if math.prod(b.shape[:-2]) == 1:
        return one_job(a.reshape(count * rows, inner), b.reshape(inner, columns), shape)
    if math.prod(a.shape[:-2]) == 1:
        one = replace(operands, a=a.reshape(rows, inner), b=b)
        return side_by_side(one, lambda each: Job(master, control).run(each))
    a, b = (np.broadcast_to(each, (*stack, *each.shape[-2:])) for each in (a, b))
    if not operands.multiply_adds:
        return one_job(np.zeros((count * rows, 0), a.dtype), np.zeros((0, columns), b.dtype), shape)
    if master.streams and rows * inner * columns < LEAST_JOB:
        return one_job(a.reshape(count, rows, inner), b.reshape(count, inner, columns), shape)
    product, joiner = (
        np.empty((*stack, rows, columns), operands.product_dtype),
        ReportJoiner(operands),
    )
    for index in np.ndindex(stack):
        with control.part(rows * inner * columns):
            result = Job(master, control).run(check_operands(a[index], b[index]))
        product[index] = result.product
        joiner.add(result.report)
    return Result(product.reshape(shape), joiner.report())


def side_by_side(operands: Operands, run: Callable[[Operands], Result]) -> Result:
    """One matrix times a stack, as one job."""
    if not (stack := operands.stack):
        return run(operands)
    rows, inner, columns = operands.shape
    b = np.moveaxis(operands.b, -2, 0).reshape(inner, math.prod(stack) * columns)
    result = run(replace(operands, b=b, product_shape=(rows, *stack, columns)))
    product = np.ascontiguousarray(np.moveaxis(result.product, 0, -2))
    return replace(result, product=product.reshape(operands.product_shape))
