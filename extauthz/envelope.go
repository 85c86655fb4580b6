package extauthz

import (
	"encoding/json"
	"net/netip"
	"strconv"

	auth "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/rppm/rppm/internal/pep/inbound"
)

const jwtNamespace = "envoy.filters.http.jwt_authn"

// Body trusts Envoy's mark only as far as the declared length agrees: a body that
// ends exactly at Envoy's limit is marked whole, and one that was not buffered is not marked.
func (c *check) Body() (data []byte, whole bool) {
	data = []byte(c.at(c.rawBody))
	if len(data) == 0 {
		data = []byte(c.at(c.body))
	}
	partial, marked := c.request.Header(inbound.PartialBodyHeader)
	if marked > 1 { // a client has added a twin of the mark
		return data, false
	}
	if length, declared := c.request.Header("content-length"); declared > 0 {
		return data, partial != "true" && length == strconv.Itoa(len(data))
	}
	return data, partial != "true" && (marked > 0 || len(data) > 0 || inbound.Bodiless(c.request.Method))
}

// whole decodes all of the message, for the few decisions that need more of it.
func (c *check) whole() (*auth.AttributeContext, error) {
	var message auth.CheckRequest
	err := proto.Unmarshal([]byte(c.text), &message)
	return message.GetAttributes(), err
}

func (c *check) VerifiedClaims(key string) (map[string]any, error) {
	attributes, err := c.whole()
	if claims := attributes.GetMetadataContext().GetFilterMetadata()[jwtNamespace].GetFields()[key].GetStructValue(); err == nil && claims != nil {
		return claims.AsMap(), nil
	}
	return nil, err
}

func (c *check) Attributes() (all map[string]any, err error) {
	attributes, err := c.whole()
	if err != nil {
		return nil, err
	}
	text, err := protojson.Marshal(attributes)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &all)
	return all, err
}

// RemoteAddress is Envoy's peer, or the address that the PROXY protocol gave it.
func (c *check) RemoteAddress() netip.Addr {
	attributes, _ := c.whole() // after an error there is no address, or the one that was read before it
	return inbound.ParseAddress(attributes.GetSource().GetAddress().GetSocketAddress().GetAddress())
}
