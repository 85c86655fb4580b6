package protocol

import (
	"bytes"
	"encoding/json"

	"github.com/rppm/rppm/internal/text/strictjson"
)

// Apply returns the JSON that the cut was made for, less what it removes. Whatever is kept stays byte for byte.
func (c *Cut) Apply(text strictjson.Valid) strictjson.Valid {
	var kept []strictjson.Span
	list, found := text.Find(text.Root(), c.Items)
	isList := found && text[list.Start] == '['
	if isList {
		kept = c.kept(text, list)
	}
	switch {
	case c.OmitEmpty && len(kept) == 0:
		// White space goes too, or a client could tell a list that was removed from one that never was.
		var compact bytes.Buffer
		_ = json.Compact(&compact, text.Without(c.Items)) // the text is valid
		text = compact.Bytes()
	case isList:
		text = text.Keep(list, kept)
	}
	for _, path := range c.Drop {
		text = text.Without(path)
	}
	return text
}

func (c *Cut) kept(text strictjson.Valid, list strictjson.Span) []strictjson.Span {
	kept := make([]strictjson.Span, 0, len(c.Keep))
	i := 0
	for element := range text.Elements(list) {
		if c.Keep[i] {
			kept = append(kept, element)
		}
		i++
	}
	return kept
}
