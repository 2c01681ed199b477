// The kernels on images. A patch goes by the flat index of its first pixel.
#include <algorithm>

#include "call.h"

namespace gq {
namespace {

constexpr double OPERATIONS_PER_PATCH = 1000;

// The first pixels of squares with this side, which must lie within the image's memory.
const Index* squares(const Array& starts, std::initializer_list<Index> shape, Index side,
                     Index height, Index width) {
    const Index* first = starts.dense<Index>(shape);
    const Index last = width < side ? -1 : (height - side + 1) * width - side;
    if (std::any_of(first, first + starts.count(), [&](Index at) { return at < 0 || at > last; }))
        starts.refuse("lie within the image");
    return first;
}

nb::object nearest_patches(const Bound& self, nb::handle image_object, nb::handle energies,
                           nb::handle corners_object, nb::handle starts_object, Index count,
                           float levelled) {
    const Array image(image_object, "image"), squared(energies, "energies");
    const Array corners(corners_object, "corners"), starts(starts_object, "starts");
    const Index height = image.checked_size(0), width = image.checked_size(1),
                patches = starts.count();
    if (count < 1 || count >= WINDOW * WINDOW) throw nb::value_error("count must fit the window");
    nb::object neighbours = new_array({patches, count}, DType::INT64);
    const PatchSearch job{image.dense<float>({height, width}),
                          squared.dense<float>({height, width}),
                          squares(corners, {patches}, WINDOW + PATCH_SIDE - 1, height, width),
                          squares(starts, {patches}, PATCH_SIDE, height, width),
                          Array(neighbours, "out", Access::WRITE).data<Index>(),

                          width,
                          patches,
                          count,
                          levelled};
    run(double(patches) * OPERATIONS_PER_PATCH, [&] { self.level->nearest_patches(job); });
    return neighbours;
}

nb::object condition_patches(const Bound& self, nb::handle image_object, nb::handle planes_object,
                             nb::handle known_object, nb::handle starts_object,
                             nb::handle neighbours_object, nb::handle taper_object,
                             nb::handle prior_object, float levelled) {
    const Array image(image_object, "image"), planes(planes_object, "planes");
    const Array known(known_object, "known"), starts(starts_object, "starts");
    const Array neighbours(neighbours_object, "neighbours");
    const Array taper(taper_object, "taper"), prior(prior_object, "prior");
    const Index height = image.checked_size(0), width = image.checked_size(1),
                patches = starts.count();
    const Index channels = planes.checked_size(0), count = neighbours.checked_size(1);
    if (channels > 4) planes.refuse("have at most four channels");
    nb::object out = new_array({patches, channels + 1, PATCH}, DType::FLOAT32);
    const PatchModel job{image.dense<float>({height, width}),
                         planes.dense<float>({channels, height, width}),
                         known.dense<float>({height, width}),

                         taper.dense<float>({PATCH, PATCH}),
                         prior.dense<float>({PATCH, PATCH}),
                         squares(starts, {patches}, PATCH_SIDE, height, width),
                         squares(neighbours, {patches, count}, PATCH_SIDE, height, width),
                         Array(out, "out", Access::WRITE).data<float>(),
                         width,
                         height * width,
                         channels,
                         patches,
                         count,
                         levelled};
    run(double(patches) * OPERATIONS_PER_PATCH, [&] { self.level->condition_patches(job); });
    return out;
}

void add_patches(const Bound& self, nb::handle totals_object, nb::handle starts_object,
                 nb::handle values_object, nb::handle weights_object) {
    const Array totals(totals_object, "totals", Access::WRITE), starts(starts_object, "starts");
    const Array values(values_object, "values"), weights(weights_object, "weights");
    const Index planes = totals.checked_size(0), height = totals.checked_size(1),
                width = totals.checked_size(2);
    const Index patches = starts.count();
    const PatchSum job{totals.dense<float>({planes, height, width}),
                       values.dense<float>({patches, planes, PATCH}),
                       weights.dense<float>({patches, PATCH}),
                       squares(starts, {patches}, PATCH_SIDE, height, width),
                       width,
                       height * width,
                       planes - 1,
                       patches};
    run(double(patches) * PATCH, [&] { self.level->add_patches(job); });
}

void blur(const Bound& self, nb::handle planes_object, nb::handle taps_object, nb::handle out) {
    const Array planes(planes_object, "planes"), taps(taps_object, "taps");
    const Array result(out, "out", Access::WRITE);
    const Index count = planes.checked_size(0), height = planes.checked_size(1);
    const Index width = planes.checked_size(2), radius = taps.count() / 2;
    in_precision(self, planes, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Blur<T> problem{planes.dense<T>({count, height, width}),
                              taps.dense<T>({2 * radius + 1}),
                              result.dense<T>({count, height, width}),
                              count,
                              height,
                              width,
                              radius};
        run(double(planes.count()), [&] { kernels.blur(problem); });
    });
}

nb::object stencil(const Bound& self, nb::handle source_object, nb::handle weights_object,
                   nb::handle starts_object, nb::handle offsets_object, Index width) {
    const Array source(source_object, "source"), weights(weights_object, "weights");
    const Array starts(starts_object, "starts"), offsets(offsets_object, "offsets");
    const Index plane = source.checked_size(1), rows = starts.count(), taps = offsets.count();
    if (width < 0 || width > plane) source.refuse("hold a row of that width");
    const Index* shifts = offsets.indices(taps, plane);
    const Index farthest = taps == 0 ? 0 : *std::max_element(shifts, shifts + taps);
    const Index* firsts = starts.indices(rows, plane - width - farthest + 1);
    const bool is_real = weights.checked_size(0) == 1;
    nb::object result = new_array({4, rows, width}, source.dtype());
    in_precision(self, source, [&](const auto& kernels, auto zero) {
        using T = decltype(zero);
        const Stencil<T> problem{source.dense<T>({4, plane}),
                                 weights.dense<T>({is_real ? 1 : 4, taps}),
                                 firsts,
                                 shifts,
                                 Array(result, "out").data<T>(),
                                 plane,
                                 rows,
                                 width,
                                 taps,
                                 is_real};
        run(double(rows * width) * double(taps) / 4, [&] { kernels.stencil(problem); });
    });
    return result;
}

}  // namespace

void bind_pictures(nb::class_<Bound>& kernels) {
    kernels.def("stencil", stencil);
    kernels.def("blur", blur);
    kernels.def("nearest_patches", nearest_patches);
    kernels.def("condition_patches", condition_patches);
    kernels.def("add_patches", add_patches);
}

}  // namespace gq
