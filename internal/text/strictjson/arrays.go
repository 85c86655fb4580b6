package strictjson

import "iter"

// Arrays yields the arrays that lie at most depth keys below a value, and in no other array.
func (v Valid) Arrays(in Span, depth int) iter.Seq[Span] {
	return func(yield func(Span) bool) { v.visitArrays(in, depth, yield) }
}

func (v Valid) visitArrays(in Span, depth int, yield func(Span) bool) (more bool) {
	if v[in.Start] == '[' {
		return yield(in)
	}
	if depth == 0 {
		return true
	}
	for _, value := range v.members(in) {
		if !v.visitArrays(value, depth-1, yield) {
			return false
		}
	}
	return true
}
