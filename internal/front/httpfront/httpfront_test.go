package httpfront

import (
	"context"
	"encoding/asn1"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestATargetWithoutEnvoysPrefixIsNoTarget(t *testing.T) {
	r := &inbound.Request{Target: "/docs/1"}
	dialects["envoy"].findOriginal(r, &envelope{request: httptest.NewRequest(http.MethodGet, "/docs/1", nil)}, "/check")
	Equal(t, r.Target, "")
}

func TestAnOriginalURLMayBeATargetAlone(t *testing.T) {
	host, target := splitURL("/docs/http://a/b")
	Equal(t, [2]string{host, target}, [2]string{"", "/docs/http://a/b"})
}

func TestATargetWithTwoSlashesNamesNoOtherHost(t *testing.T) {
	in := httptest.NewRequestWithContext(context.WithValue(t.Context(), passageKey{}, &passage{}), http.MethodGet, "//other/a%2Fb", nil)
	request := &httputil.ProxyRequest{In: in, Out: in.Clone(t.Context())}
	rewrite(request, &url.URL{Scheme: "http", Host: "backend"})
	Equal(t, request.Out.URL.String(), "http://backend//other/a%2Fb")
}

func TestAPeersNameThatIsNotTextIsSpeltInHexOrIsEmpty(t *testing.T) {
	Equal(t, distinguishedName([]byte("no DER")), "")
	Equal(t, attributeText(asn1.RawValue{Tag: asn1.TagInteger, FullBytes: []byte{2, 1, 7}}), "#020107")
}
