package inbound

import "fmt"

// PercentEncode makes any text fit for a header. It also encodes a space at the end, which HTTP would trim, making one text another.
func PercentEncode(text string) string {
	needsEscape := func(i int) bool {
		c := text[i]
		return c == '%' || c < ' ' || c > '~' || c == ' ' && i == len(text)-1
	}
	var encoded []byte
	for i := range len(text) {
		if needsEscape(i) {
			if encoded == nil {
				encoded = []byte(text[:i])
			}
			encoded = fmt.Appendf(encoded, "%%%02X", text[i])
		} else if encoded != nil {
			encoded = append(encoded, text[i])
		}
	}
	if encoded == nil {
		return text
	}
	return string(encoded)
}
