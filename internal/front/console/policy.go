package console

import (
	"encoding/json"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/rppm/rppm/internal/text/problem"
)

// shownSections are those whose warnings every reader sees. The others' can say where the defences are weak, as of a short token.
var shownSections = []string{"model", "policy", "routes", "relationships", "rego", "cache"}

func (s *Sidecar) policy(q query) (any, error) {
	parts := s.Parts()
	warnings, withheld := []string{}, 0
	for _, warning := range s.Status().Warnings {
		field := problem.From(warning)[0].Field
		if section, _, _ := strings.Cut(strings.ReplaceAll(field, "[", "."), "."); q.isAdmin() || slices.Contains(shownSections, section) {
			warnings = append(warnings, warning.Error())
		} else {
			withheld++
		}
	}
	actions := append([]string{}, parts.State.Routes.Actions...)
	for _, rule := range parts.Settings.Policy.Rules {
		actions = append(actions, rule.Actions...)
	}
	slices.Sort(actions)
	return map[string]any{
		"model": asWritten(reflect.ValueOf(parts.Settings.Model)), "policy": asWritten(reflect.ValueOf(parts.Settings.Policy)),
		"actions": slices.DeleteFunc(slices.Compact(actions), func(action string) bool { return action == "*" }),
		"digest":  parts.State.Digest, "rego": parts.State.Rego != nil, "warnings": warnings, "withheld_warnings": withheld,
	}, nil
}

// asWritten gives settings under their names in the configuration file, without those that were left out.
func asWritten(v reflect.Value) any {
	switch v.Kind() {
	case reflect.Pointer:
		return asWritten(v.Elem())
	case reflect.Slice:
		list := make([]any, v.Len())
		for i := range list {
			list[i] = asWritten(v.Index(i))
		}
		return list
	case reflect.Map:
		entries := map[string]any{}
		for key, value := range v.Seq2() {
			entries[key.String()] = asWritten(value)
		}
		return entries
	case reflect.Struct:
		var fields inOrder
		for field, value := range v.Fields() {
			if name, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); name != "" && !value.IsZero() {
				fields = append(fields, entry{name, asWritten(value)})
			}
		}
		return fields
	}
	return v.Interface()
}

// inOrder is a JSON object that keeps the order of its keys, which is the order that people expect to read.
type inOrder []entry

type entry struct {
	name  string
	value any
}

func (o inOrder) MarshalJSON() ([]byte, error) {
	members := make([]string, len(o))
	for i, e := range o {
		value, err := json.Marshal(e.value)
		if err != nil {
			return nil, err
		}
		members[i] = strconv.Quote(e.name) + ":" + string(value)
	}
	return []byte("{" + strings.Join(members, ",") + "}"), nil
}
