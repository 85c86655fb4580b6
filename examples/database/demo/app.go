package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const maxDocumentBytes = 1 << 20

// statements is the whole application. It checks no permission, and tells the sidecar nothing.
var statements = map[string]string{
	"POST /projects/{project}": `WITH made AS (INSERT INTO projects VALUES (@project) RETURNING id)
		INSERT INTO memberships SELECT @caller, id, 'admin' FROM made RETURNING project_id`,
	"PUT /projects/{project}/members/{user}/{role}": `INSERT INTO memberships VALUES (@user, @project, @role)
		ON CONFLICT (user_id, project_id) DO UPDATE SET role = excluded.role RETURNING role`,
	"DELETE /projects/{project}/members/{user}": `DELETE FROM memberships WHERE user_id = @user AND project_id = @project RETURNING 'removed'`,
	"POST /projects/{project}/documents":        `INSERT INTO documents (project_id, author_id, body) VALUES (@project, @caller, @body) RETURNING id::text`,
	"GET /documents/{id}":                       `SELECT body FROM documents WHERE id = @id AND deleted_at IS NULL`,
	"DELETE /documents/{id}":                    `UPDATE documents SET deleted_at = now() WHERE id = @id RETURNING 'deleted'`,
}

func application(db *pgxpool.Pool) http.Handler {
	mux := http.NewServeMux()
	for pattern, statement := range statements {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxDocumentBytes))
			values := pgx.NamedArgs{"body": string(body), "caller": strings.TrimPrefix(r.Header.Get("X-Rppm-Subject"), "user:")}
			for _, name := range []string{"project", "user", "role", "id"} {
				values[name] = r.PathValue(name)
			}
			var answer string
			if err == nil {
				err = db.QueryRow(r.Context(), statement, values).Scan(&answer)
			}
			switch {
			case errors.Is(err, pgx.ErrNoRows):
				http.NotFound(w, r)
			case err != nil:
				http.Error(w, err.Error(), http.StatusBadRequest)
			default:
				w.Header().Set("Content-Type", "text/plain; charset=utf-8")
				fmt.Fprintln(w, answer)
			}
		})
	}
	return mux
}
