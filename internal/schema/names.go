// Package schema holds the spelling rules for names, entities and history
// labels, and the checked form of a system model.
package schema

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxIDBytes fits any e-mail address, SPIFFE id or object key in common use.
	MaxIDBytes = 1024
	// MaxNameBytes bounds names and actions, which a request can put into the store.
	MaxNameBytes = 128
)

// CheckName reports why name cannot name a label, path, principal or constraint.
func CheckName(name string) error {
	if !spelled(name, "") {
		return fmt.Errorf("%.140q is not a name: use a letter or _, then letters, digits, _ or -, %d at most", name, MaxNameBytes)
	}
	return nil
}

// typeMarks are what a type's name may hold beyond other names.
const typeMarks = "./"

// CheckTypeName reports why name cannot name a type.
func CheckTypeName(name string) error {
	if !spelled(name, typeMarks) {
		return fmt.Errorf("%.140q is not a name: use a letter or _, then letters, digits or any of _-./, %d at most", name, MaxNameBytes)
	}
	return nil
}

// CheckAction reports why action cannot be an action.
func CheckAction(action string) error {
	if !spelled(action, ".:/") {
		return fmt.Errorf("%.140q is not an action: use a letter or _, then letters, digits or any of _-.:/, %d at most", action, MaxNameBytes)
	}
	return nil
}

func spelled(name, also string) bool {
	for i := range len(name) {
		switch c := name[i]; {
		case 'a' <= c && c <= 'z', 'A' <= c && c <= 'Z', c == '_':
		case i > 0 && ('0' <= c && c <= '9' || c == '-' || strings.IndexByte(also, c) >= 0):
		default:
			return false
		}
	}
	return name != "" && len(name) <= MaxNameBytes
}

// CheckID reports why id cannot be the part of an entity after its type.
func CheckID(id string) error {
	switch {
	case id == "":
		return errors.New("the id is empty")
	case len(id) > MaxIDBytes:
		return fmt.Errorf("the id has %d bytes; the limit is %d", len(id), MaxIDBytes)
	case !utf8.ValidString(id):
		return errors.New("the id is not UTF-8")
	}
	for _, r := range id {
		if (r < ' ' || r > '~') && unicode.IsControl(r) {
			return fmt.Errorf("the id holds the control character %U", r)
		}
	}
	return nil
}

// SplitEntity splits "type:id" at the first colon and checks how both parts are spelt.
func SplitEntity(entity string) (typ, id string, err error) {
	typ, id, found := strings.Cut(entity, ":")
	if !found || !spelled(typ, typeMarks) {
		return "", "", fmt.Errorf("%.140q is not an entity: write type:id", entity)
	}
	if err := CheckID(id); err != nil {
		return "", "", fmt.Errorf("entity %.140q: %w", entity, err)
	}
	return typ, id, nil
}

// TypeOf returns the type of an entity that is known to be well spelt.
func TypeOf(entity string) string {
	typ, _, _ := strings.Cut(entity, ":")
	return typ
}
