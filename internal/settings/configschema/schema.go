// Package configschema derives the configuration's JSON Schema from the declarations of its keys.
package configschema

import (
	"encoding/json"
	"reflect"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/text/yamlfile"
	"github.com/rppm/rppm/pip"
)

type node = map[string]any

// fromEnvironment stands in for any scalar.
var fromEnvironment = node{"type": "string", "pattern": `\$\{`}

func anyScalar() node { return node{"type": []string{"string", "number", "boolean", "null"}} }

// Schema returns the schema, with these descriptions.
func (d Descriptions) Schema() string {
	definitions := node{}
	root := d.object(reflect.TypeFor[settings.File](), definitions)
	root["$schema"], root["title"], root["definitions"] = "http://json-schema.org/draft-07/schema#", "RPPM Sidecar configuration", definitions
	text, _ := json.MarshalIndent(root, "", "  ") // never fails for these types
	return string(text) + "\n"
}

func (d Descriptions) of(t reflect.Type, definitions node) node {
	either := func(choices ...any) node { return node{"anyOf": choices} }
	switch kind := t.Kind(); {
	case t == reflect.TypeFor[time.Duration]():
		return either(node{"type": "string", "pattern": `^(0|([0-9.]+(ns|us|µs|ms|s|m|h))+|[0-9.]+d)$`}, node{"const": 0}, fromEnvironment)
	case t == reflect.TypeFor[yamlfile.Nullable](), t == reflect.TypeFor[yamlfile.Literal]():
		return anyScalar()
	case t == reflect.TypeFor[yamlfile.Words]():
		return d.of(reflect.TypeFor[[]string](), definitions)
	case t == reflect.TypeFor[yamlfile.JSON]():
		return node{}
	case kind == reflect.Pointer:
		return d.of(t.Elem(), definitions)
	case kind == reflect.Slice:
		item := d.of(t.Elem(), definitions)
		return either(node{"type": []string{"array", "null"}, "items": item}, item)
	case kind == reflect.Map:
		return node{"type": []string{"object", "null"}, "additionalProperties": d.of(t.Elem(), definitions)}
	case kind == reflect.Struct:
		if definitions[nameOf(t)] == nil {
			definitions[nameOf(t)] = d.object(t, definitions)
		}
		reference := node{"$ref": "#/definitions/" + nameOf(t)}
		if t == reflect.TypeFor[settings.Choice]() {
			return either(anyScalar(), reference)
		}
		if _, hasShorthand := settings.Shorthand[t]; hasShorthand {
			return either(node{"type": "string"}, reference)
		}
		return node{"allOf": []any{reference}} // a bare $ref would hide the description beside it
	case kind == reflect.Bool:
		return either(node{"type": "boolean"}, fromEnvironment)
	case kind == reflect.Int:
		return either(node{"type": "integer", "minimum": 0}, fromEnvironment)
	case kind == reflect.Float64:
		return either(node{"type": "number"}, fromEnvironment)
	}
	// The sidecar reads any scalar as text, whatever an editor's YAML makes of it.
	return node{"type": []string{"string", "number", "boolean"}}
}

func (d Descriptions) object(t reflect.Type, definitions node) node {
	properties, required := node{}, []string{}
	for _, key := range settings.KeysOf(t) {
		property := d.of(key.Field.Type, definitions)
		if choices := key.Choices(); len(choices) > 0 {
			property = node{"anyOf": []any{node{"enum": choices}, fromEnvironment}}
		}
		description := d[ID(key)]
		if value := Default(key); value != "" {
			description += " Default: " + value + "."
		}
		property["description"] = description
		properties[key.Name] = property
		if IsRequired(key) {
			required = append(required, key.Name)
		}
	}
	slices.Sort(required)
	return node{"type": "object", "properties": properties, "required": required, "additionalProperties": false}
}

// nameOf tells the model's conditions from the policy's.
func nameOf(t reflect.Type) string {
	if t == reflect.TypeFor[pip.Condition]() {
		return "ModelCondition"
	}
	return t.Name()
}
