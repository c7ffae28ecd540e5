package main

import (
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// DataRange implements plot.DataRanger.
func (s series) DataRange() (left, right, bottom, top float64) {
	left, right, bottom, top = math.Inf(1), math.Inf(-1), math.Inf(1), math.Inf(-1)
	for i, v := range s.y {
		if !v.known() {
			continue
		}
		if bottom, top = min(bottom, v.least), max(top, v.most); s.x != nil {
			left, right = min(left, s.x[i]), max(right, s.x[i])
		}
	}
	return left, right, bottom, top
}

// whisker draws a range, if there is one.
func whisker(c draw.Canvas, colour color.Color, x, least, most vg.Length) {
	const halfWidth = 3
	if least == most {
		return
	}
	c.StrokeLines(draw.LineStyle{Color: colour, Width: 0.9},
		[]vg.Point{{X: x, Y: least}, {X: x, Y: most}},
		[]vg.Point{{X: x - halfWidth, Y: least}, {X: x + halfWidth, Y: least}},
		[]vg.Point{{X: x - halfWidth, Y: most}, {X: x + halfWidth, Y: most}})
}

// line is dashed wherever it touches a doubtful value.
type line struct {
	series
	colour color.RGBA
	glyph  draw.GlyphDrawer
}

func (l line) stroke(c draw.Canvas, from, to vg.Point, doubtful bool) {
	style := draw.LineStyle{Color: l.colour, Width: 1.2}
	if doubtful {
		style.Dashes = []vg.Length{3, 3}
	}
	c.StrokeLines(style, []vg.Point{from, to})
}

func (l line) mark(c draw.Canvas, at vg.Point) {
	c.DrawGlyphNoClip(draw.GlyphStyle{Color: l.colour, Shape: l.glyph, Radius: 3}, at)
}

// Plot implements plot.Plotter.
func (l line) Plot(c draw.Canvas, axes *plot.Plot) {
	x, y := axes.Transforms(&c)
	at := func(i int) vg.Point { return vg.Point{X: x(l.x[i]), Y: y(l.y[i].median)} }
	last := -1
	for i, v := range l.y {
		if !v.known() {
			continue
		}
		if last >= 0 {
			l.stroke(c, at(last), at(i), v.doubtful || l.y[last].doubtful)
		}
		whisker(c, l.colour, at(i).X, y(v.least), y(v.most))
		l.mark(c, at(i))
		last = i
	}
}

// Thumbnail implements plot.Thumbnailer.
func (l line) Thumbnail(c *draw.Canvas) {
	middle := c.Center()
	l.stroke(*c, vg.Point{X: c.Min.X, Y: middle.Y}, vg.Point{X: c.Max.X, Y: middle.Y}, false)
	l.mark(*c, middle)
}

// bars has one for each category, which is pale if its value is doubtful.
type bars struct {
	series
	colour        color.RGBA
	width, offset float64 // in categories
}

func fill(c draw.Canvas, colour color.Color, r vg.Rectangle) {
	c.SetColor(colour)
	c.Fill(r.Path())
}

// Plot implements plot.Plotter.
func (b bars) Plot(c draw.Canvas, axes *plot.Plot) {
	x, y := axes.Transforms(&c)
	for i, v := range b.y {
		if !v.known() {
			continue
		}
		colour, middle := color.NRGBA(b.colour), float64(i)+b.offset
		if v.doubtful {
			colour.A = 90
		}
		fill(c, colour, vg.Rectangle{Min: vg.Point{X: x(middle - b.width/2), Y: y(0)}, Max: vg.Point{X: x(middle + b.width/2), Y: y(v.median)}})
		whisker(c, color.Black, x(middle), y(v.least), y(v.most))
	}
}

// Thumbnail implements plot.Thumbnailer.
func (b bars) Thumbnail(c *draw.Canvas) { fill(*c, b.colour, c.Rectangle) }
