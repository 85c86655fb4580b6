package strictjson

import (
	"encoding/json"
	"slices"
)

// With returns the text with a value at a path of keys, and adds the objects that are missing on the way.
// Each key of the path becomes the first of its object, since some services stop reading at a value that they dislike.
// No key of the path may be repeated, or be there in another letter case.
func (v Valid) With(path []string, value Valid) Valid {
	root := v.Root()
	if len(path) == 0 || v[root.Start] != '{' {
		return Nest(path, value)
	}
	old, found := v.Find(root, path[:1])
	if !found {
		return v.withFirstMember(path[0], Nest(path[1:], value))
	}
	value = v[old.Start:old.End].With(path[1:], value)
	return v.Without(path[:1]).withFirstMember(path[0], value)
}

func (v Valid) withFirstMember(key string, value Valid) Valid {
	inside := v.Root().Start + len("{")
	member := slices.Concat(Quote(key), Valid(":"), value)
	if v[v.next(inside)] != '}' {
		member = append(member, ',')
	}
	return slices.Concat(v[:inside], member, v[inside:])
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
