package settings

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// A Trait is a word in a field's setting tag.
type Trait string

// Each key has one of the last three traits, or else stands within a key that has one.
const (
	// Required tells editors and the manual that the key must be there. The code that uses the key checks it.
	Required Trait = "required"
	// Path marks the name of a file or folder, or a list of them. Each is relative to the configuration file.
	Path Trait = "path"

	// Reload marks a key whose new value is in force after a reload.
	Reload Trait = "reload"
	// Restart marks a key that is read only at start-up.
	Restart Trait = "restart"
	// RestartToSwitch marks a section that is reloaded, but that only a restart can add or remove.
	RestartToSwitch Trait = "restart-to-switch"
)

// A Key is a field with a yaml tag: all that is declared about one key of the file.
type Key struct {
	Name  string
	Field reflect.StructField
	// Parent is the struct that has the key, and Owner the one that declares it. They differ if Parent embeds Owner.
	Parent, Owner reflect.Type
}

// KeysOf returns the keys of a struct type, in the order of their declarations.
func KeysOf(parent reflect.Type) []Key {
	var keys []Key
	for _, field := range reflect.VisibleFields(parent) {
		name, _, _ := strings.Cut(field.Tag.Get("yaml"), ",")
		if name == "" {
			continue
		}
		owner := parent
		for _, embedded := range field.Index[:len(field.Index)-1] {
			owner = owner.Field(embedded).Type
		}
		keys = append(keys, Key{Name: name, Field: field, Parent: parent, Owner: owner})
	}
	return keys
}

// Is reports whether the key's own tag has a trait.
func (k Key) Is(trait Trait) bool {
	return slices.Contains(strings.Split(k.Field.Tag.Get("setting"), ","), string(trait))
}

// Choices returns the words of the oneof tag: the only values that the key takes. It is empty if the key takes any.
func (k Key) Choices() []string { return strings.Fields(k.Field.Tag.Get("oneof")) }

// Section returns the struct that the key takes, alone or in a list or a map. It is nil for a key with no keys below it.
func (k Key) Section() reflect.Type {
	t := k.Field.Type
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
		t = t.Elem()
	}
	if t.Kind() != reflect.Struct || len(KeysOf(t)) == 0 {
		return nil
	}
	return t
}

// A Setting is a key at one place in a File.
type Setting struct {
	Key
	// Place is spelt as in error messages: routes[2].filter.items.
	Place string
	Value reflect.Value
}

// Walk calls visit with each key of the file, given or not, and goes on to the keys within it if visit returns true.
func (f *File) Walk(visit func(Setting) bool) {
	w := walker{visit: visit, keys: map[reflect.Type][]Key{}}
	w.walk("", reflect.ValueOf(f))
}

type walker struct {
	visit func(Setting) bool
	keys  map[reflect.Type][]Key // so that ten thousand routes read their tags once
}

func (w walker) walk(place string, value reflect.Value) {
	switch value.Kind() {
	case reflect.Pointer:
		w.walk(place, value.Elem())
	case reflect.Slice:
		for i := range value.Len() {
			w.walk(fmt.Sprintf("%s[%d]", place, i), value.Index(i))
		}
	case reflect.Map:
		for name, entry := range value.Seq2() {
			w.walk(place+"."+name.String(), entry)
		}
	case reflect.Struct:
		if w.keys[value.Type()] == nil {
			w.keys[value.Type()] = KeysOf(value.Type())
		}
		for _, key := range w.keys[value.Type()] {
			s := Setting{key, strings.TrimPrefix(place+"."+key.Name, "."), value.FieldByIndex(key.Field.Index)}
			if w.visit(s) {
				w.walk(s.Place, s.Value)
			}
		}
	}
}
