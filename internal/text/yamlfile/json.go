package yamlfile

import (
	"encoding/json"

	"go.yaml.in/yaml/v4"
)

// JSON is any [Value], as compact JSON text. No ${NAME} is expanded in it.
type JSON string

func (d *Decoder) decodeJSON(node *yaml.Node, target *JSON) {
	text, _ := json.Marshal(d.value(node)) // never fails for these types
	*target = JSON(text)
}
