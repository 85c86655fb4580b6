package inbound

import (
	"net/url"
	"strings"
	"testing"

	. "github.com/rppm/rppm/internal/rig/testkit"
)

// Once a key has been written, net/url must read only the new value there, and all else as before.
func FuzzWithQueryKey(f *testing.F) {
	for _, query := range []string{"", "id=1&id=2", "a=1&&%69d=+&b", "id", "ID=1", "id[]=1", "a=1;id=2", "id=%zz"} {
		f.Add(query, "a&id=b +#")
	}
	f.Fuzz(func(t *testing.T, query, value string) {
		want, err := url.ParseQuery(query)
		if err != nil {
			return
		}
		want.Set("id", value)
		written := strings.TrimPrefix(WithQueryKey("/a?"+query, "id", []string{value}), "/a?")
		Equal(t, Must(url.ParseQuery(written))(t), want)
	})
}
