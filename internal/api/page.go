package api

import (
	_ "embed"
	"net/http"
)

var (
	//go:embed page/index.html
	pageHTML []byte
	//go:embed page/status.js
	pageScript []byte
	//go:embed page/status.css
	pageStyle []byte
	//go:embed page/icon.svg
	pageIcon []byte
	//go:embed openapi.json
	openAPI []byte
)

// staticFiles returns the files of the status page, and the API's description, by route.
func staticFiles() map[string]handler {
	return map[string]handler{
		"/{$}":          staticFile("text/html; charset=utf-8", pageHTML),
		"/status.js":    staticFile("text/javascript; charset=utf-8", pageScript),
		"/status.css":   staticFile("text/css; charset=utf-8", pageStyle),
		"/icon.svg":     staticFile("image/svg+xml", pageIcon),
		"/openapi.json": staticFile(jsonType, openAPI),
	}
}

func staticFile(contentType string, content []byte) handler {
	return func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Content-Type", contentType)
		_, _ = w.Write(content) // a client that left needs no answer
		return nil
	}
}
