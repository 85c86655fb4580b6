package httpfront

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"
)

var subjectAltName = asn1.ObjectIdentifier{2, 5, 29, 17}

// uriTag marks a URI among a certificate's alternative names.
const uriTag = 6

// peerName picks the name that Envoy would, and spells it as Envoy does. It works from the
// certificate's own bytes, because Go's parsed forms give different names one spelling.
func peerName(state *tls.ConnectionState) string {
	if state == nil || len(state.VerifiedChains) == 0 {
		return ""
	}
	switch certificate := state.VerifiedChains[0][0]; {
	case len(certificate.URIs) > 0:
		return firstURI(certificate)
	case len(certificate.DNSNames) > 0:
		return certificate.DNSNames[0]
	default:
		return distinguishedName(certificate.RawSubject)
	}
}

func firstURI(certificate *x509.Certificate) string {
	var names []asn1.RawValue
	for _, extension := range certificate.Extensions {
		if extension.Id.Equal(subjectAltName) {
			_, _ = asn1.Unmarshal(extension.Value, &names) // x509 has parsed it already
		}
	}
	for _, name := range names {
		if name.Class == asn1.ClassContextSpecific && name.Tag == uriTag && !name.IsCompound {
			return string(name.Bytes)
		}
	}
	return ""
}

// An attributeSET is one step of a name. Package asn1 goes by the end of the type's name.
type attributeSET []struct {
	Type  asn1.ObjectIdentifier
	Value asn1.RawValue
}

// distinguishedName follows RFC 2253: every attribute, the last first. It is empty if the name cannot be read.
func distinguishedName(der []byte) string {
	var sets []attributeSET
	if _, err := asn1.Unmarshal(der, &sets); err != nil {
		return ""
	}
	var steps []string
	for _, set := range slices.Backward(sets) {
		var parts []string
		for _, attribute := range slices.Backward(set) {
			if name := attributeName(attribute.Type); name != "" {
				parts = append(parts, name+"="+attributeText(attribute.Value))
			} else {
				parts = append(parts, fmt.Sprintf("%s=#%X", attribute.Type, attribute.Value.FullBytes))
			}
		}
		steps = append(steps, strings.Join(parts, "+"))
	}
	return strings.Join(steps, ",")
}

func attributeText(value asn1.RawValue) string {
	text := value.Bytes
	switch value.Tag {
	case asn1.TagUTF8String, asn1.TagPrintableString, asn1.TagIA5String, asn1.TagNumericString:
	case asn1.TagT61String: // read as Latin-1
		text = nil
		for _, c := range value.Bytes {
			text = append(text, string(rune(c))...)
		}
	case asn1.TagBMPString:
		var units []uint16
		for pair := range slices.Chunk(value.Bytes, 2) {
			units = append(units, uint16(pair[0])<<8|uint16(pair[len(pair)-1]))
		}
		text = []byte(string(utf16.Decode(units)))
	default:
		return fmt.Sprintf("#%X", value.FullBytes)
	}
	var escaped []byte
	for i, c := range text {
		switch {
		case c < ' ' || c > '~':
			escaped = fmt.Appendf(escaped, `\%02X`, c)
		case strings.IndexByte(`,+"\<>;`, c) >= 0, i == 0 && (c == '#' || c == ' '), i == len(text)-1 && c == ' ':
			escaped = append(escaped, '\\', c)
		default:
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
