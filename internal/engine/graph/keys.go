package graph

import "iter"

// Keys yields the labels and directions under which n has edges, in order. Its cost does not grow with their number of edges.
func (v *View) Keys(n Node) iter.Seq[Key] {
	return func(yield func(Key) bool) {
		v.read(n, anyKey)
		for half, found := v.first(n, 0); found && yield(half.Key()); {
			half, found = v.first(n, NewHalf(half.Key()+1, 0))
		}
	}
}

// EdgeOf returns the whole edge for one of n's halves.
func EdgeOf(n Node, half Half) Edge {
	if half.Key().Backward() {
		return Edge{half.Far(), half.Key().Reverse(), n, half.holders()}
	}
	return Edge{n, half.Key(), half.Far(), half.holders()}
}
