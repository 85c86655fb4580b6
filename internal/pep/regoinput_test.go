package pep

import (
	"net/http"
	"strings"
	"testing"

	"github.com/rppm/rppm/internal/pep/inbound"
	. "github.com/rppm/rppm/internal/rig/testkit"
)

func TestRegoReadsASCIIUnderAnOlderCharset(t *testing.T) {
	e := enforcerWith(t, `allow if input.parsed_body.amount in {1, ["1"]}`+"\n"+`allow if input.parsed_query.amount == ["1"]`)
	const latin = "; charset=ISO-8859-1"
	for _, c := range []struct {
		target, contentType, body string
		want                      int
	}{
		{"/pay", inbound.FormType + latin, "amount=1", http.StatusOK},
		{"/pay", inbound.FormType + latin, "amount=2", http.StatusForbidden},
		{"/pay", inbound.FormType + latin, "amount=1&note=%E9", http.StatusBadRequest},
		{"/pay", "application/json" + latin, `{"amount": 1}`, http.StatusOK},
		{"/pay", "application/json; charset*=iso-8859-1''utf-7", `{"amount": 1, "+AGE-mount": 2}`, http.StatusBadRequest},
		{"/pay?amount=1", "text/plain" + latin, "", http.StatusOK},
		{"/pay?amount=1&note=%C3%A9", "text/plain" + latin, "", http.StatusBadRequest},
		{"/pay?" + strings.Repeat("&", 1000) + "amount=1", "text/plain", "", http.StatusBadRequest},
	} {
		headers := []inbound.Header{{Name: "content-type", Value: c.contentType}, {Name: "content-length", Value: "1"}}
		Equal(t, [2]any{c, statusOf(e, c.target, c.body, headers...)}, [2]any{c, c.want})
	}
}
