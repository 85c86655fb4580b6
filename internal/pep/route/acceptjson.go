package route

import (
	"strings"

	"github.com/rppm/rppm/internal/pep/inbound"
	"github.com/rppm/rppm/internal/text/strictjson"
)

// maxArrayDepth is how many arrays, one directly inside another, a dotted key looks through. Each costs another pass over its text.
const maxArrayDepth = 8

// jsonKeys say what may stand at one place of a closed JSON body. The two trees are kept apart, as only a listed key looks through arrays.
type jsonKeys struct {
	listed *listedKey
	read   *readKey
}

// A listedKey is a key that accept lists, or one on the way to such a key. It is nil for any other.
type listedKey struct {
	whole bool // it is listed itself, and so is accepted with all below it
	below map[string]*listedKey
}

// A readKey is a key that the route reads, or one on the way to such a key. It is nil for any other.
type readKey struct {
	isValue  bool // its own value is read
	below    map[string]*readKey
	elements *readKey // of an array that each goes through
}

func (k *listedKey) add(path []string) *listedKey {
	if k == nil {
		k = &listedKey{below: map[string]*listedKey{}}
	}
	if len(path) == 0 {
		k.whole = true
	} else {
		k.below[path[0]] = k.below[path[0]].add(path[1:])
	}
	return k
}

// reach returns the key at a path, and makes those that are missing.
func reach(from **readKey, path []string) *readKey {
	if *from == nil {
		*from = &readKey{below: map[string]*readKey{}}
	}
	k := *from
	if len(path) == 0 {
		return k
	}
	next := k.below[path[0]]
	last := reach(&next, path[1:])
	k.below[path[0]] = next
	return last
}

func (keys *jsonKeys) addRead(r read) {
	switch {
	case r.source == fromBody && r.purpose == toList:
		reach(&reach(&keys.read, r.path).elements, nil)
	case r.source == fromBody:
		reach(&keys.read, r.path).isValue = true
	case r.source == fromItem && r.entry.hasList() && r.entry.list.source == fromBody:
		reach(&reach(&keys.read, r.entry.list.path).elements, r.path).isValue = true
	}
}

func (keys jsonKeys) acceptAll() bool { return keys.listed != nil && keys.listed.whole }

func (keys jsonKeys) member(key []byte) jsonKeys {
	var next jsonKeys
	if keys.acceptAll() {
		next.listed = keys.listed
	} else if keys.listed != nil {
		next.listed = keys.listed.below[string(key)]
	}
	if keys.read != nil {
		next.read = keys.read.below[string(key)]
	}
	return next
}

func (keys jsonKeys) element() jsonKeys {
	next := jsonKeys{listed: keys.listed}
	if keys.read != nil {
		next.read = keys.read.elements
	}
	return next
}

func (keys jsonKeys) check(body strictjson.Valid, part *requestPart) error {
	w := jsonWalk{body: body, part: part}
	return w.value(body.Root(), keys, 0)
}

// A jsonWalk goes through those parts of a body that are not accepted whole.
type jsonWalk struct {
	body strictjson.Valid
	part *requestPart
	path [][]byte
}

func (w *jsonWalk) value(at strictjson.Span, keys jsonKeys, arrayDepth int) error {
	if keys.acceptAll() && keys.read == nil {
		return nil
	}
	switch w.body[at.Start] {
	case '{':
		return w.object(at, keys)
	case '[':
		return w.array(at, keys, arrayDepth+1)
	case 'n':
		return nil
	}
	if keys.acceptAll() || keys.read != nil && keys.read.isValue {
		return nil
	}
	return w.wrongType()
}

func (w *jsonWalk) array(at strictjson.Span, keys jsonKeys, depth int) error {
	if depth > maxArrayDepth {
		return w.wrongType()
	}
	keys = keys.element()
	for element := range w.body.Elements(at) {
		if err := w.value(element, keys, depth); err != nil {
			return err
		}
	}
	return nil
}

func (w *jsonWalk) object(at strictjson.Span, keys jsonKeys) error {
	for key, value := range w.body.Members(at) {
		w.path = append(w.path, key)
		err := w.checkKey(key, keys)
		if err == nil {
			err = w.value(value, keys.member(key), 0)
		}
		if err != nil {
			return err
		}
		w.path = w.path[:len(w.path)-1]
	}
	return nil
}

func (w *jsonWalk) checkKey(key []byte, keys jsonKeys) error {
	if len(w.path) == 1 {
		if err := w.part.checkNotElsewhere("body", string(key)); err != nil {
			return err
		}
	}
	next := keys.member(key)
	if next.read != nil {
		return nil
	}
	if keys.read != nil {
		for read := range keys.read.below {
			if inbound.Alike(string(key), read) {
				return inbound.TwinOf("body", w.place(), read)
			}
		}
	}
	if next.listed == nil {
		return notAccepted("body", w.place())
	}
	return nil
}

func (w *jsonWalk) wrongType() error {
	if len(w.path) == 0 {
		return inbound.Refuse("the body is JSON of a type that this route does not accept")
	}
	return inbound.Refuse("the body's key %.*q holds a type of value that this route does not accept", inbound.MaxQuoted, w.place())
}

func (w *jsonWalk) place() string {
	keys := make([]string, len(w.path))
	for i, key := range w.path {
		keys[i] = string(key)
	}
	return strings.Join(keys, ".")
}
