package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"path"
	"strings"
	"time"
)

//go:embed web
var web embed.FS

// contentTypes are listed because the mime package asks the machine, and a browser refuses a module of the wrong type.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// files returns a handler for each file that a browser needs, by its pattern below the root. They hold no data, and so take no token.
func files() map[string]http.Handler {
	handlers := map[string]http.Handler{}
	// Reading what is embedded never fails.
	_ = fs.WalkDir(web, "web", func(name string, _ fs.DirEntry, _ error) error {
		if contentType, served := contentTypes[path.Ext(name)]; served {
			content, _ := web.ReadFile(name)
			handlers[strings.Replace(strings.TrimPrefix(name, "web/"), "index.html", "{$}", 1)] = file(content, contentType)
		}
		return nil
	})
	return handlers
}

func file(content []byte, contentType string) http.HandlerFunc {
	tag := fmt.Sprintf(`"%.12x"`, sha256.Sum256(content))
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", tag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content))
	}
}
