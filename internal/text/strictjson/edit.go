package strictjson

import (
	"encoding/json"
	"slices"
)

// With returns the text with a value at a path of keys, and adds the objects that are missing on the way.
// No key of the path may be repeated, or be there in another letter case.
func (v Valid) With(path []string, value Valid) Valid {
	in := v.Root()
	for len(path) > 0 && v[in.Start] == '{' {
		next, found := v.Find(in, path[:1])
		if !found {
			return v.withMember(in, path, value)
		}
		in, path = next, path[1:]
	}
	return slices.Concat(v[:in.Start], Nest(path, value), v[in.End:])
}

func (v Valid) withMember(object Span, path []string, value Valid) Valid {
	opening := Nest(path, value)
	opening = opening[:len(opening)-len("}")]
	if v[v.next(object.Start+1)] != '}' {
		opening = append(opening, ',')
	}
	return slices.Concat(v[:object.Start], opening, v[object.Start+1:])
}

// Nest returns a value within an object for each key of a path.
func Nest(path []string, value Valid) Valid {
	for _, key := range slices.Backward(path) {
		value = slices.Concat(Valid("{"), Quote(key), Valid(":"), value, Valid("}"))
	}
	return value
}

// Quote returns text as a JSON string.
func Quote(text string) Valid {
	quoted, _ := json.Marshal(text) // never fails for a string
	return quoted
}
