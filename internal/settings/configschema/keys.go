package configschema

import (
	_ "embed"
	"encoding/json"
	"fmt"

	"github.com/rppm/rppm/internal/settings"
)

// Descriptions have the text for each key, under its ID.
type Descriptions map[string]string

// ID names a key's declaration, as in pdp.Rule.effect.
func ID(key settings.Key) string { return key.Owner.String() + "." + key.Name }

// generated is what `make generate` took from the fields' comments, which a running program cannot read.
//
//go:embed descriptions.json
var generated []byte

// JSON returns the schema.
func JSON() string {
	var descriptions Descriptions
	_ = json.Unmarshal(generated, &descriptions) // a test compares the result with config/sidecar.schema.json
	return descriptions.Schema()
}

// Default returns the value that settings.Defaults gives a key, as a user would write it, or else "".
func Default(key settings.Key) (text string) {
	new(settings.Defaults()).Walk(func(s settings.Setting) bool {
		if s.Parent == key.Parent && s.Name == key.Name && s.Section() == nil && !s.Value.IsZero() {
			text = fmt.Sprint(s.Value.Interface())
		}
		return true
	})
	return text
}

// IsRequired is false for a key that is required in other sections, but has a default in this one.
func IsRequired(key settings.Key) bool { return key.Is(settings.Required) && Default(key) == "" }
