package yamlfile

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/rppm/rppm/internal/text/problem"
)

const (
	// maxProblems is more than anyone mends in one go, and bounds the work on a wrong file.
	maxProblems = 100
	// maxKeyBytes is twice the longest name. The path to each value below a key repeats it.
	maxKeyBytes = 256
)

// A Decoder fills structs by their yaml tags. A yaml.Node field takes its value as it is.
type Decoder struct {
	Path string
	// Root is what messages call the whole value: "the top level" if it is empty.
	Root string
	// Env, if set, supplies the values of ${NAME}.
	Env func(name string) (string, bool)
	// Ignore, if set, picks fields whose scalars are left unread. Their keys are still checked.
	Ignore func(field string) bool
	// Shorthand names, for a struct type, the key that a lone scalar stands for.
	Shorthand map[reflect.Type]string

	places   map[string]*yaml.Node
	problems problem.List
}

// Decode fills what target points to, keeping the fields that node does not mention.
// The error is a problem.List.
func (d *Decoder) Decode(node *yaml.Node, target any) error {
	d.places, d.problems = map[string]*yaml.Node{}, nil
	d.decode(node, "", reflect.ValueOf(target).Elem())
	return d.problems.Err()
}

func (d *Decoder) fail(node *yaml.Node, format string, args ...any) {
	d.problems = append(d.problems, At(d.Path, node, format, args...))
}

func (d *Decoder) decode(node *yaml.Node, field string, target reflect.Value) {
	if len(d.problems) >= maxProblems {
		return
	}
	node = Resolve(node)
	d.places[field] = node
	switch kind := target.Kind(); {
	case target.Type() == reflect.TypeFor[yaml.Node]():
		target.Set(reflect.ValueOf(*node))
	case target.Type() == reflect.TypeFor[Nullable]():
		d.decodeNullable(node, field, target.Addr().Interface().(*Nullable))
	case target.Type() == reflect.TypeFor[Literal]():
		d.decodeLiteral(node, field, target.Addr().Interface().(*Literal))
	case target.Type() == reflect.TypeFor[Words]():
		d.decodeWords(node, field, target.Addr().Interface().(*Words))
	case target.Type() == reflect.TypeFor[JSON]():
		d.decodeJSON(node, target.Addr().Interface().(*JSON))
	case kind == reflect.Pointer:
		target.Set(reflect.New(target.Type().Elem()))
		d.decode(node, field, target.Elem())
	case isEmpty(node):
		if kind != reflect.Slice && kind != reflect.Map {
			d.fail(node, "%s has no value", d.describe(field))
		}
	case kind == reflect.Slice:
		d.decodeList(node, field, target)
	case kind == reflect.Map:
		d.decodeMap(node, field, target)
	case kind == reflect.Struct:
		d.decodeStruct(node, field, target)
	case node.Kind != yaml.ScalarNode:
		d.fail(node, "%s takes one value, not a list or a mapping; quote text that starts with [ or {", d.describe(field))
	case d.Ignore == nil || !d.Ignore(field):
		if err := d.decodeScalar(node, target); err != nil {
			d.fail(node, "%s: %v", d.describe(field), err)
		}
	}
}

func (d *Decoder) decodeList(node *yaml.Node, field string, target reflect.Value) {
	items := node.Content
	if node.Kind != yaml.SequenceNode {
		items = []*yaml.Node{node}
	}
	target.Set(reflect.MakeSlice(target.Type(), len(items), len(items)))
	for i, item := range items {
		d.decode(item, fmt.Sprintf("%s[%d]", field, i), target.Index(i))
	}
}

func (d *Decoder) decodeMap(node *yaml.Node, field string, target reflect.Value) {
	target.Set(reflect.MakeMap(target.Type()))
	for _, e := range d.entries(node, field) {
		if len(e.key.Value) > maxKeyBytes {
			d.fail(e.key, "a key in %s is longer than %d bytes", d.describe(field), maxKeyBytes)
			continue
		}
		value := reflect.New(target.Type().Elem()).Elem()
		d.decode(e.value, join(field, e.key.Value), value)
		target.SetMapIndex(reflect.ValueOf(e.key.Value), value)
	}
}

func (d *Decoder) decodeStruct(node *yaml.Node, field string, target reflect.Value) {
	keys := Keys(target.Type())
	if key, found := d.Shorthand[target.Type()]; found && node.Kind == yaml.ScalarNode {
		d.decode(node, join(field, key), target.FieldByIndex(keys[key].Index))
		return
	}
	for _, e := range d.entries(node, field) {
		if known, found := keys[e.key.Value]; found {
			d.decodeField(e.value, join(field, e.key.Value), target.FieldByIndex(known.Index), known.Tag)
		} else if len(d.problems) < maxProblems {
			d.fail(e.key, "unknown key %.80q in %s%s", e.key.Value, d.describe(field), problem.Suggest(e.key.Value, slices.Collect(maps.Keys(keys))))
		}
	}
}

// zeroFaults has what to say of a zero value, for each word of the tag zero. Such a value would read as a key that was left out.
var zeroFaults = map[string]string{
	"refuse": "%s is empty or zero; for no limit, leave the key out",
	"empty":  "%s is empty; give it a value, or leave the key out",
}

func (d *Decoder) decodeField(node *yaml.Node, field string, target reflect.Value, tag reflect.StructTag) {
	before := len(d.problems)
	d.decode(node, field, target)
	decoded := len(d.problems) == before && before < maxProblems && (d.Ignore == nil || !d.Ignore(field))
	if fault := zeroFaults[tag.Get("zero")]; fault != "" && decoded && target.IsZero() {
		d.fail(node, fault, d.describe(field))
	}
}

// Keys returns the fields of a struct type by their YAML keys, those of embedded structs included.
func Keys(t reflect.Type) map[string]reflect.StructField {
	keys := map[string]reflect.StructField{}
	for _, field := range reflect.VisibleFields(t) {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" {
			keys[key] = field
		}
	}
	return keys
}

type entry struct{ key, value *yaml.Node }

// entries lists a mapping, with the entries that << merges in and it does not override.
func (d *Decoder) entries(node *yaml.Node, field string) []entry {
	if node.Kind != yaml.MappingNode {
		d.fail(node, "%s takes a mapping of keys to values", d.describe(field))
		return nil
	}
	var own, merged []entry
	first := map[string]*yaml.Node{}
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := Resolve(pair[0]), Resolve(pair[1])
		switch {
		case key.Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			for _, source := range value.Content {
				merged = append(merged, d.entries(Resolve(source), field)...)
			}
		case key.Tag == "!!merge":
			merged = append(merged, d.entries(value, field)...)
		case key.Kind != yaml.ScalarNode:
			d.fail(key, "a key in %s is not plain text; quote text that starts with [ or {", d.describe(field))
		case first[key.Value] != nil:
			d.fail(key, "key %.80q is repeated; it first stands on line %d", key.Value, first[key.Value].Line)
		default:
			first[key.Value], own = key, append(own, entry{key, value})
		}
	}
	for _, e := range merged {
		if first[e.key.Value] == nil {
			first[e.key.Value], own = e.key, append(own, e)
		}
	}
	return own
}

func join(field, key string) string {
	if field == "" {
		return key
	}
	return field + "." + key
}

func (d *Decoder) describe(field string) string { return cmp.Or(field, d.Root, "the top level") }
