package main

import (
	"errors"
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

const (
	panelWidth, panelHeight = 5 * vg.Inch, 3.4 * vg.Inch
	legendWidth             = 1.1 * vg.Inch
)

// value is the median and the range of some repeats. A median of NaN is left out.
type value struct {
	median, least, most float64
	doubtful            bool
}

func (v value) known() bool { return known(v.median) }

// series is a line, or the bars of one colour.
type series struct {
	name string
	x    []float64
	y    []value
}

// panel is one pair of axes. With categories it has bars, and otherwise lines.
type panel struct {
	source                source
	title, xLabel, yLabel string
	categories            []string
	ticks                 []int // of the x axis; nil to have them chosen
	logX, logY            bool
	series                []series
}

// figure is a file of panels, two to a row.
type figure struct {
	file, caption string
	panels        []panel
}

// The colours of Okabe and Ito, which the colour-blind can tell apart.
var colours = []color.RGBA{
	{0, 0, 0, 255}, {0, 114, 178, 255}, {86, 180, 233, 255}, {0, 158, 115, 255},
	{213, 94, 0, 255}, {230, 159, 0, 255}, {204, 121, 167, 255}, {150, 150, 150, 255},
}

var glyphs = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.BoxGlyph{}, draw.SquareGlyph{}, draw.PlusGlyph{},
	draw.PyramidGlyph{}, draw.TriangleGlyph{}, draw.CrossGlyph{}, draw.RingGlyph{},
}

func init() { plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"} }

// style keeps a protocol's colour the same in every plot.
func style(name string, position int) int {
	if i := slices.Index(allProtocols, name); i >= 0 {
		return i
	}
	return []int{3, 5, 6, 2, 7}[position%5]
}

func known(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

func (s series) empty() bool { return !slices.ContainsFunc(s.y, value.known) }

func (s series) doubtful() bool {
	return slices.ContainsFunc(s.y, func(v value) bool { return v.doubtful })
}

func (p panel) empty() bool {
	return !slices.ContainsFunc(p.series, func(s series) bool { return !s.empty() })
}

// save writes the panels that have data, and reports whether there were any.
func (f figure) save(path string) (bool, error) {
	panels := slices.DeleteFunc(slices.Clone(f.panels), panel.empty)
	if len(panels) == 0 {
		return false, nil
	}
	tiles := draw.Tiles{Cols: min(2, len(panels)), Rows: (len(panels) + 1) / 2, PadX: 8, PadY: 14, PadTop: 6, PadBottom: 6, PadLeft: 6}
	image := vgimg.New(vg.Length(tiles.Cols)*(panelWidth+legendWidth), vg.Length(tiles.Rows)*panelHeight)
	for i, p := range panels {
		p.draw(tiles.At(draw.New(image), i%2, i/2))
	}
	file, err := os.Create(path)
	if err != nil {
		return false, err
	}
	_, err = vgimg.PngCanvas{Canvas: image}.WriteTo(file)
	return true, errors.Join(err, file.Close())
}

func (p panel) draw(canvas draw.Canvas) {
	axes, legend := plot.New(), plot.NewLegend()
	axes.Title.Text, axes.Title.Padding = "Real: "+p.title, 6
	if p.source == simulated {
		axes.Title.Text = "SIMULATED: " + p.title
	}
	if slices.ContainsFunc(p.series, series.doubtful) {
		how := "dashed"
		if p.categories != nil {
			how = "pale"
		}
		axes.Title.Text += " (" + how + ": not trusted)"
	}
	axes.X.Label.Text, axes.Y.Label.Text = p.xLabel, p.yLabel
	axes.X.Label.TextStyle.Font.Size, axes.Y.Label.TextStyle.Font.Size, legend.TextStyle.Font.Size = 11, 11, 10
	legend.Top, legend.Left, legend.YOffs, legend.XOffs, legend.Padding = true, true, -20, 6, 4
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 220}
	axes.Add(grid)
	for i, s := range p.series {
		if s.empty() {
			continue
		}
		look := style(s.name, i)
		var shape interface {
			plot.Plotter
			plot.Thumbnailer
		} = line{s, colours[look], glyphs[look]}
		if p.categories != nil {
			width := 0.7 / float64(len(p.series))
			shape = bars{s, colours[look], width, width * (float64(i) - float64(len(p.series)-1)/2)}
		}
		axes.Add(shape)
		if len(p.series) > 1 {
			legend.Add(s.name, shape)
		}
	}
	p.scale(axes)
	axes.Draw(draw.Crop(canvas, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(canvas, canvas.Size().X-legendWidth, 0, 0, 0))
}

// scale starts a linear y axis at zero, so that heights compare.
func (p panel) scale(axes *plot.Plot) {
	if p.logY {
		axes.Y.Min, axes.Y.Max = math.Pow(10, math.Floor(math.Log10(axes.Y.Min))), axes.Y.Max*1.3
		axes.Y.Scale, axes.Y.Tick.Marker = plot.LogScale{}, plainTicks{plot.LogTicks{}}
	} else {
		axes.Y.Min, axes.Y.Max, axes.Y.Tick.Marker = 0, axes.Y.Max*1.05, plot.TickerFunc(roundTicks)
	}
	switch {
	case p.categories != nil:
		axes.NominalX(p.categories...)
		axes.X.Min, axes.X.Max = -0.5, float64(len(p.categories))-0.5
	case p.ticks != nil:
		var ticks plot.ConstantTicks
		for _, at := range p.ticks {
			ticks = append(ticks, plot.Tick{Value: float64(at), Label: plain(float64(at))})
		}
		axes.X.Min, axes.X.Max, axes.X.Tick.Marker = ticks[0].Value, ticks[len(ticks)-1].Value, ticks
	default:
		axes.X.Min, axes.X.Tick.Marker = 0, plot.TickerFunc(roundTicks)
	}
	if p.logX {
		axes.X.Scale = plot.LogScale{}
	}
}

// roundTicks marks up to seven multiples of 1, 2 or 5 times a power of ten.
func roundTicks(_, most float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10(most/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if most/step > 7 {
			step *= factor
		}
	}
	for i := 0.0; i*step <= most; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: plain(i * step)})
	}
	return ticks
}

// plainTicks labels 1, 2 and 5 times a power of ten, without exponents.
type plainTicks struct{ plot.Ticker }

func (t plainTicks) Ticks(least, most float64) []plot.Tick {
	ticks := t.Ticker.Ticks(least, most)
	for i, tick := range ticks {
		if strings.ContainsAny(strconv.FormatFloat(tick.Value, 'e', 0, 64)[:1], "125") {
			ticks[i].Label = plain(tick.Value)
		}
	}
	return ticks
}
